"""The link to a BMS: its settings and key, a client, and the follower of its journal."""
