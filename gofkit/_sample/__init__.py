"""From the input to rows with their null, and the view of the two that a plugin gets."""
