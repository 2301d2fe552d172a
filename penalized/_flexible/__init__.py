"""The flexible model: a mixture whose relations may bend and whose errors may be skewed."""
