"""C-FIND and QIDO-RS. Protocol only: matching stays in query/."""
