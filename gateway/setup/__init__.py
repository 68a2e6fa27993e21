"""`init`: from the configs of agent clients to a workspace, and into those configs."""
