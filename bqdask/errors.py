"""What bqdask raises and warns of."""


class InputError(ValueError):
    """Input that cannot be used. The message names the place and the cause.

    >>> issubclass(InputError, ValueError)
    True
    """


class ModelError(InputError):
    """A malformed scenario tree. The message names the node.

    >>> issubclass(ModelError, InputError)
    True
    """


class InputWarning(UserWarning):
    """Input that is used as written, but may not be what was meant."""


class ClusterError(RuntimeError):
    """The cluster cannot do the work: it is out of reach, has no workers, or runs another bqdask.

    >>> issubclass(ClusterError, RuntimeError)
    True
    """
