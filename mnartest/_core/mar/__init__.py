"""What needs no instrument: the basis, the response model and the MAR fit."""
