"""The mathematics: model → chain → series → estimate. Nothing here draws or serves."""

from psa_explorer.solver.kernels.cache import guard_cache

# Part of every cache key. Raise it with any change to the stored coefficients or their meaning.
ENGINE_VERSION = "9"

guard_cache()
