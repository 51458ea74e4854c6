"""Second step: the training circuits, the twirls, and the shots that each gets in each round."""
