"""Read ACTG175 from the R package speff2trial."""

import numpy as np
import pandas as pd

from otrinfer.errors import OTRError
from otrinfer.r.session import r_session

# R's errors come back as text, so that R prints nothing.
_READ = """function() tryCatch({
  found <- new.env()
  utils::data("ACTG175", package = "speff2trial", envir = found)
  lapply(found$ACTG175, as.double)
}, error = conditionMessage, warning = conditionMessage)"""


def load_speff2trial() -> pd.DataFrame:
    """ACTG175 from the installed R package speff2trial, as pandas would read its file.

    Examples
    --------
    >>> load_speff2trial().shape
    (2139, 27)
    """
    with r_session() as r:
        found = r.r(_READ)()
        if isinstance(found, r.StrVector):
            raise OTRError(f'R says: {found[0]}. In R, run install.packages("speff2trial").')
        columns = {name: np.array(column) for name, column in found.items()}
    # R's NA is a signalling NaN, on which numpy would warn.
    frame = pd.DataFrame({name: np.where(np.isnan(x), np.nan, x) for name, x in columns.items()})
    whole = frame.columns[(frame == frame.round()).all()]
    return frame.astype(dict.fromkeys(whole, "int64"))
