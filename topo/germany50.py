#!/usr/bin/env python3
"""Run the AnyTraffic papers' experiment on Germany50, on real switches.

    sudo python3 topo/germany50.py [--yes | --no-install] [options of 'anytraffic run']

This runs under the system's Python, before anything is installed, so it only hands over.
"""

import os
import sys

if __name__ == "__main__":
    root = os.path.dirname(os.path.dirname(os.path.realpath(__file__)))
    os.execvp("bash", ["bash", os.path.join(root, "scripts", "launch"), "germany50", *sys.argv[1:]])
