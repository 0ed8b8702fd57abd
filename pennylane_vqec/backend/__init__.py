"""Ansatz templates, and values and gradients on any device.

Every batch goes through a ``Dispatcher``, which cuts it into the jobs that the device takes. A
run's estimators share one, as a ``Runner``. A ``batched`` device has its own, and first turns a
QNode's measurements into sampled circuits (readout). ``minimize`` runs a QNode on a subclass of it
that sets the shots (metered_device).

- plugin, ibm, braket: sending one job.
- order: waiting for the provider's live jobs, and cancelling them.
- ledger, account: counting each circuit before it is sent, and keeping its result for a retry.
- outages, retries: which errors are retried, and how often.
- tab, rerouting: counting and capping what a user's function sends, as it happens.
- budget, billing: caps, and each provider's default.
"""
