"""Problems with known answers. The validation table and tests/validation both read them."""
