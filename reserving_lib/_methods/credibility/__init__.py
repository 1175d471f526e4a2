"""The methods that weigh a prior against the chain ladder, on a pattern taken as known."""
