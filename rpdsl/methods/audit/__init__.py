"""Checking a given portfolio: verdict, certificates, margins and the price of robustness."""
