"""The findings in words: the answer, its cautions, the methods and the report."""
