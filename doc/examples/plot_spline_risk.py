"""
A risk model that keeps its directions
======================================

Simulated loans to 3,000 people, of whom one in six defaults. The lender requires that
risk rise with the debt ratio, and fall with income and with years in the job. Income is
missing for some, who turn out to be riskier, and housing is text. The table goes in as
it is. Each panel varies one column of a typical applicant, with a 95% band for the
probability. The dots are the residuals of bins of applicants.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from sklearn_shape import ShapeSplineClassifier
from sklearn_shape.plotting import EffectDisplay

rng, n = np.random.default_rng(0), 3000
debt, income = rng.beta(2, 4, n), rng.lognormal(3.7, 0.45, n)
years, housing = rng.gamma(1.8, 4, n), rng.choice(3, n, p=[0.3, 0.5, 0.2])
is_undeclared = rng.random(n) < 0.1
log_odds = -3 + 7 * np.maximum(debt - 0.3, 0) - 1.1 * np.log(income / 40)
log_odds += 1.5 * np.exp(-years / 3) + np.take([-0.5, 0.3, 0.0], housing)
defaulted = rng.logistic(log_odds + 0.9 * is_undeclared) > 0

loans = pd.DataFrame(
    {
        "debt ratio": debt,
        "income (thousands)": np.where(is_undeclared, np.nan, income),
        "years in job": years,
        "housing": np.take(["owner", "tenant", "family"], housing),
    }
)
model = ShapeSplineClassifier(
    increasing={"debt ratio": True, "income (thousands)": False, "years in job": False}
).fit(loans, defaulted)
print(model.summary())

_, axes = plt.subplots(1, 4, figsize=(10, 3.2), sharey=True, layout="constrained")
axes[0].set_ylabel("probability of default")
EffectDisplay.from_estimator(model, loans, y=defaulted, ax=axes)
plt.show()
