"""Reaching Elasticsearch, and running a local one."""
