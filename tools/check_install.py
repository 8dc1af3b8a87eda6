"""Install the last commit from a wheel, an sdist and a git URL, and run the demo.

No extra is installed, and the demo runs outside the checkout.
"""

import subprocess
import tempfile
import venv
from pathlib import Path

PROJECT = Path(__file__).resolve().parents[1]
SHIPPED = """
import pathlib, sys, sklearn_shape
package = pathlib.Path(sklearn_shape.__file__).parent
assert package.is_relative_to(sys.prefix), package
assert (package / "py.typed").exists()
"""


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name).resolve()
        venv.create(folder / "venv", with_pip=True)

        def python(*arguments):
            command = [folder / "venv" / "bin" / "python", *arguments]
            subprocess.run(command, cwd=folder, check=True)

        subprocess.run(["git", "clone", "-q", PROJECT, folder / "source"], check=True)
        python("-m", "pip", "install", "-q", "build")
        python("-m", "build", "-q", "--outdir", "dist", "source")
        for source in [*sorted((folder / "dist").iterdir()), f"git+{PROJECT.as_uri()}"]:
            print(f"\nFrom {source}:", flush=True)
            python("-m", "pip", "install", "-q", source)
            python("-c", SHIPPED)
            python("-m", "sklearn_shape.demo")
            python("-m", "pip", "uninstall", "-q", "-y", "sklearn-shape")


if __name__ == "__main__":
    main()
