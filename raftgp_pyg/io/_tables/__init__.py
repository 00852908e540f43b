"""Sniffing how a delimited table is laid out, and parsing its cells."""
