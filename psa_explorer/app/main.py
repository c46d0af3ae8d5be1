"""The app as a file for `panel serve`. PSA_EXPLORER_LESSONS may name a folder of lessons."""

import os

from psa_explorer.app.page import open_page

open_page(os.environ.get("PSA_EXPLORER_LESSONS")).server_doc(title="PSA Explorer", location=False)
