"""This package reads the TDI series, catalogues, masks and PSD tables that users give, and checks them."""
