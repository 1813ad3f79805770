"""What tests share: independent solvers, reference cases and ways to call the product."""

from pathlib import Path

ROOT = Path(__file__).parents[2]
PACKAGES = ("aqmopt", "experiments", "objectives", "optimizer", "solvers")
