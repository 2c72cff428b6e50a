"""Agents on several hosts, with mango-agents between them. A host has its own units' data and no other's."""
