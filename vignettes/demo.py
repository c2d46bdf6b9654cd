"""Analyse ACTG175, or a simulated trial where those data cannot be had."""

from otrinfer import OTRError, load_actg175, otr_value
from otrinfer.simulation import scenario

try:
    trial = load_actg175()
except OTRError:
    design = scenario("K3")
    print(
        "ACTG175 cannot be had, so this trial is simulated. Its true value is "
        f"{design.value:.4f}.\n"
    )
    fit = design.fit(seed=1)
else:
    print("ACTG175: the CD4 count at 20 weeks, on ZDV (0), ZDV+ddI (1), ZDV+zal (2) or ddI (3).\n")
    fit = otr_value("cd420 ~ s(age) + s(cd40)", "arms ~ 1", trial, seed=1)
print(fit, fit.tree(), sep="\n\n")
