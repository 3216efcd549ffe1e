"""Settings of other libraries, for the command's process and its helpers."""

import os
import sys


def prepare_libraries() -> None:
    # wpdenoise runs its own threads, and BLAS's would only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    import logging
    import warnings

    # Decoders warn of oddities that they cope with; real failures are raised.
    logging.disable(logging.CRITICAL)
    if not sys.warnoptions:  # libraries add filters of their own, so a filter would not do
        warnings.showwarning = lambda *_, **__: None
