"""python -m benchmarks [SECTION ...]; all by default."""

import importlib
import sys

SECTIONS = ["speed", "panels", "options", "startup", "scale", "reading", "own", "laws", "release"]

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(SECTIONS):
        sys.exit(f"There is no benchmark {unknown.pop()!r}. Choose from {', '.join(SECTIONS)}.")
    for section in sys.argv[1:] or SECTIONS:
        print(f"\n## {section}", flush=True)
        importlib.import_module(f"benchmarks.{section}").main()
