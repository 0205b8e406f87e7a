"""Check the installed package: it has its compiled kernels, and runs the README's example."""

import re
import sys
from pathlib import Path

import scipyx_methods as sx

PROJECT = Path(__file__).resolve().parents[1]

sx.show_config()
if Path(sx.__file__).resolve().parents[1] == PROJECT:
    sys.exit("This is the checkout, not an installed wheel.")
if not sx.COMPILED:
    sys.exit("The wheel has no working extension, so it must not be released.")
readme = (PROJECT / "README.md").read_text("utf-8")
exec(re.findall(r"^```python\n(.*?)^```", readme, re.M | re.S)[0])
