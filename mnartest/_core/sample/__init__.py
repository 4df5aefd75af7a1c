"""The rows in working form, and the variance that their sampling design gives."""
