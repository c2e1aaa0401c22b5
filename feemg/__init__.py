"""feemg"""
