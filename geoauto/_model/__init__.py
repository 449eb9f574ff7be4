"""The autologistic model: logits, derivatives and fields."""
