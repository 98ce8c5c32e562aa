"""From a formula to terms, coded chunks and moments."""
