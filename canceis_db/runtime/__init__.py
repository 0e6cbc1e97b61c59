"""A connection's procedures while they run: the session, each call's thread and progress, and the cluster."""
