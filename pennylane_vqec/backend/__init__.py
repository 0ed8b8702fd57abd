"""Sending circuits to any device, within a budget.

Every batch passes ``Dispatcher.send``, which cuts it into jobs, counts and caps them on the open
``Account``, retries them, and hands them to the device's provider.
"""
