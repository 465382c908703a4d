"""Internal validation: how much of a model's performance on its training rows is optimism."""
