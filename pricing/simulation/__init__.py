"""Random draws, the steps that models are made of, and dependence between them. Nothing here knows a contract."""
