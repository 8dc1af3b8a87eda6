"""Policies in every state that a file must be able to hold."""

import numpy as np
import pandas as pd
from scipy.optimize import LinearConstraint

from sklearn_shape import (
    BayesianLogisticClassifier,
    IndifferenceZonePolicy,
    KnowledgeGradientPolicy,
    LinearLossPolicy,
    OCBAPolicy,
    PLUCKPolicy,
    PricingPolicy,
    SelectionPrior,
    TrustRegionPolicy,
)
from sklearn_shape.simulation import Categorical, Integer, Real
from tests.storage._linear_loss import build_linear_loss_policies, go_on_jointly

PRICES = range(300, 501, 10)


def _selection(policy_class, *, n_runs, with_prior):
    rng = np.random.default_rng(0)
    alternatives = pd.DataFrame({"servers": [1.0, 2, 3, 4], "buffer": [5.0, 5, 9, 9]})
    prior = SelectionPrior.from_pilot(rng.normal(size=(5, 4))) if with_prior else None
    policy = policy_class(alternatives=alternatives, prior=prior, maximize=False)
    if n_runs:
        policy.fit(alternatives.iloc[np.arange(n_runs) % 4], rng.normal(size=n_runs))
    return policy


def _sales(n_rows):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        {"price": rng.choice(PRICES, n_rows), "size": rng.normal(size=n_rows)}
    )
    return X, rng.logistic(size=n_rows) < 16 + X @ [-0.04, 1]


def _search():
    """Return a search whose next runs are stored, and so depend on no fit."""
    policy = TrustRegionPolicy(
        bounds={"rate": (1, 3), "servers": (1, 6)},
        integer=["servers"],
        constraints=LinearConstraint([1, 1], ub=8),
        maximize=False,
        random_state=0,
    )
    X = policy.suggest(5)
    policy.fit(X[:4], X[:4, 0], gradients=[[1, np.nan]] * 4, replication=["a"] * 4)
    return policy.learn_failures(X[4:])


def _search_under_a_limit():
    bounds = {
        "rate": Real(1, 9, log=True),
        "staff": Integer(1, 5),
        "rule": Categorical(["fifo", "lifo"]),
    }
    policy = TrustRegionPolicy(
        bounds=bounds,
        objective="cost",
        outcome_constraints={"late": (None, 0.5)},
        maximize=False,
        random_state=0,
    )
    return _tell_named(policy, policy.suggest(4), 0.0)


def _tell_named(policy, settings, noise):
    cost = [x["rate"] + x["staff"] + noise for x in settings]
    late = [1 / x["staff"] for x in settings]
    return policy.partial_fit(settings, {"cost": cost, "late": late})


def build_policies():
    """Return fresh policies by name."""
    thompson = {"prices": PRICES, "cost": 300, "strategy": "thompson"}
    X, won = _sales(20)
    policies = {
        "classifier": BayesianLogisticClassifier().fit(*_sales(520)),
        "classifier_kl": BayesianLogisticClassifier(
            update="kl",
            prior_mean=(16, -0.04, 0),
            prior_covariance=np.diag([9, 1e-4, 1]),
        ).fit(X, np.where(won, "won", "lost")),
        "pricing": PricingPolicy(price_column="price", random_state=0, **thompson).fit(
            X, won
        ),
        "pricing_open": PricingPolicy(price_column=0, cost=300).fit(X, won),
        "pricing_unfitted": PricingPolicy(
            random_state=np.random.default_rng(0), **thompson
        ),
        "trust_region": _search(),
        "trust_region_limit": _search_under_a_limit(),
        "indifference_zone": IndifferenceZonePolicy(
            delta=0.1, alternatives=["air", "rail", "road"]
        ).fit(["air", "rail", "road"] * 12, [0, 1, -9, 1, 0, -8] * 6),
    }
    policies["pricing"].suggest(X[["size"]])
    for name, policy_class in [
        ("knowledge_gradient", KnowledgeGradientPolicy),
        ("ocba", OCBAPolicy),
        ("pluck", PLUCKPolicy),
    ]:
        policies[name] = _selection(policy_class, n_runs=9, with_prior=True)
        policies[f"{name}_no_prior"] = _selection(
            policy_class, n_runs=14, with_prior=False
        )
        policies[f"{name}_unfitted"] = _selection(
            policy_class, n_runs=0, with_prior=True
        )
    return policies | build_linear_loss_policies()


def go_on(policy, n_steps):
    """Let a policy act and learn; return a number for each thing that it does.

    The outcomes use no random generator, whose streams NumPy may change.
    """
    if isinstance(policy, LinearLossPolicy):
        return go_on_jointly(policy, n_steps)
    trace = []
    for step in range(n_steps):
        noise = np.sin(2.4 * step)
        if isinstance(policy, BayesianLogisticClassifier):
            X = pd.DataFrame({"price": [400 + 50 * noise], "size": [noise**2]})
            trace.append(policy.predict_proba(X)[0, 1])
            policy.partial_fit(X, policy.classes_[[step % 2]])
        elif isinstance(policy, PricingPolicy):
            context = [noise] if getattr(policy, "n_features_in_", 1) == 2 else []
            price = policy.suggest([context] if context else None).item()
            policy.partial_fit([[price, *context]], [price < 400 + 50 * noise])
            trace += [price, policy.coef_[0, 0]]
        elif isinstance(policy, IndifferenceZonePolicy):
            X = policy.suggest(1)
            trace += [len(X[0, 0]), policy.partial_fit(X, [noise]).predict(X).item()]
        elif getattr(policy, "outcome_constraints", None):
            (x,) = policy.suggest(1)
            _tell_named(policy, [x], noise)
            trace += [x["rate"], x["staff"], float(x["rule"] == "fifo")]
        elif isinstance(policy, TrustRegionPolicy):
            X = policy.suggest(1)
            policy.partial_fit(X, [X[0, 0] + noise])
            trace += X[0].tolist()
        else:
            X = policy.suggest()
            trace += [X[0, 0], policy.partial_fit(X, [noise]).predict(X).item()]
    return trace
