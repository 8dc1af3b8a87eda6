"""Save the policies and models that every later release must still load.

Run ``python -m tests.storage.write_fixtures`` when a format is introduced. Once that
format has been released, its folder must never change.
"""

import json
from pathlib import Path

import numpy as np

from sklearn_shape import save_model, save_policy
from sklearn_shape._state import FORMAT_VERSION
from tests.storage._models import build_models, says
from tests.storage._policies import build_policies, go_on


def main():
    folder = Path(__file__).parent / f"format_{FORMAT_VERSION}"
    folder.mkdir(exist_ok=True)
    traces = {}
    for name, policy in build_policies().items():
        save_policy(policy, folder / f"{name}.json")
        traces[name] = go_on(policy, 5)
    (folder / "expected.json").write_text(json.dumps(traces, indent=1) + "\n")
    (folder := folder / "models").mkdir(exist_ok=True)
    for name, model in build_models().items():
        save_model(model, folder / f"{name}.json")
        np.savetxt(folder / f"{name}.txt", says(model))


if __name__ == "__main__":
    main()
