"""What the tests share: data, references and servers."""
