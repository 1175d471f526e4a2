"""Books without noise, their true figures, and the product's figures beside them.

`claims` and `truth` are the oracle. `plan`, `features` and `books` make the books, and `cases`
combines the features. Of all these, none imports the product: only `product` does.
"""
