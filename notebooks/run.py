"""Execute the notebooks in place: all of them, or those whose paths are given."""

import base64
import io
import re
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from PIL import Image

#: Python prints a local path before a warning and a line of code after it. Neither is stored.
ORIGIN = re.compile(r"^\S.*?\.py:\d+: (?=\w*Warning)|^  .*\n", re.MULTILINE)


def smaller(png):
    """Give a picture a palette, which takes far less space and looks the same."""
    image = Image.open(io.BytesIO(base64.b64decode(png))).convert("RGB")
    buffer = io.BytesIO()
    image.quantize(256, Image.Quantize.FASTOCTREE).save(buffer, "png", optimize=True)
    return base64.b64encode(buffer.getvalue()).decode()


def run(path):
    """Execute a notebook, and write it only if every cell ran."""
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=1800, record_timing=False, coalesce_streams=True).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    for output in outputs:
        if output.get("name") == "stderr":
            output.text = ORIGIN.sub("", output.text)
        elif "image/png" in output.get("data", ()):
            output.data["image/png"] = smaller(output.data["image/png"])
    nbformat.write(notebook, path)


if __name__ == "__main__":
    for path in sys.argv[1:] or sorted(Path(__file__).parent.glob("*.ipynb")):
        print(f"Running {Path(path).name}", flush=True)
        run(path)
