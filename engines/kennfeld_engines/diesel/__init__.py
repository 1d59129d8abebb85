"""A 2-litre turbodiesel with the actuators and measurands of the paper. It is our own model, not AVL's."""
