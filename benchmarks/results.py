"""Keep measured rows in a JSON file, for the manual to plot."""

import json
from pathlib import Path
from typing import Any


def save(path: Path, section: str, record: dict[str, Any]) -> None:
    """Write a section's record, and keep those of the other sections that the file holds."""
    sections = json.loads(path.read_text(encoding="utf-8")) if path.exists() else {}
    sections[section] = record
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(sections, indent=1, ensure_ascii=False) + "\n", encoding="utf-8")
