"""A 1.4-litre turbocharged petrol engine with a knock cliff and an exhaust temperature limit."""
