#!/bin/sh
# Appends a job's alert to the file "alerts", beside the link through which this is called.
{ echo "$1"; cat; } >>"$(dirname "$0")/alerts"
