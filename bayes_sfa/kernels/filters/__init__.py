"""The filters that sum out a dynamic frontier's states."""
