"""Lists of holdings as brokers and fund houses export them."""
