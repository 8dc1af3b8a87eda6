"""Save the policies that every later release must still load.

Run ``python -m tests.storage.write_fixtures`` when a format is introduced. Once that
format has been released, its folder must never change.
"""

import json
from pathlib import Path

from sklearn_shape import save_policy
from sklearn_shape._state import FORMAT_VERSION
from tests.storage._policies import build_policies, go_on


def main():
    folder = Path(__file__).parent / f"format_{FORMAT_VERSION}"
    folder.mkdir(exist_ok=True)
    traces = {}
    for name, policy in build_policies().items():
        save_policy(policy, folder / f"{name}.json")
        traces[name] = go_on(policy, 5)
    (folder / "expected.json").write_text(json.dumps(traces, indent=1) + "\n")


if __name__ == "__main__":
    main()
