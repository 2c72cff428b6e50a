"""Parts of a run on other machines, over mosaik's protocol. That has no authentication."""
