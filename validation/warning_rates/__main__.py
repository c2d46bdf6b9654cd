"""Measure the warning rates of the topics named on the command line, or of every topic."""

import sys

from validation import results
from validation.studies import SEED
from validation.warning_rates import run_topic, topics

for topic in sys.argv[1:] or topics():
    table = run_topic(topic, SEED)
    results.write(f"warning_rates/{topic}", table)
    print(table.to_string(index=False), flush=True)
