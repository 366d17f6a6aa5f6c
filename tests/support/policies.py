"""A user's policy file."""

import textwrap
from pathlib import Path

HEADER = (
    "import random\nimport numpy as np\nfrom underlay import IDLE, Policy\nclass Mine(Policy):\n"
)
LONGEST = "def choose(self, slot):\n    return np.argmax(slot.queue)\n"


def own(body):
    """The body starts on line 5."""
    Path("mine.py").write_text(HEADER + textwrap.indent(textwrap.dedent(body).strip("\n"), "    "))
    return "mine.py:Mine"
