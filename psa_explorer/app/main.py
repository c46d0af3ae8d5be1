"""The app as a file for `panel serve`. PSA_EXPLORER_LESSONS may name a folder of lessons."""

import os

from psa_explorer.app.open_files import allow_many_open_files
from psa_explorer.app.page import open_page

allow_many_open_files()
open_page(os.environ.get("PSA_EXPLORER_LESSONS")).server_doc(title="PSA Explorer", location=False)
