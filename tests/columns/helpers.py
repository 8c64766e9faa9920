import pandas as pd

from gpformula.columns import Need, Role, read_new, read_training


def needs(**roles):
    return [Need(name, role, f"term({name})") for name, role in roles.items()]


def train(values, role=Role.LINEAR, **options):
    """The schema and rows of a table whose one column is x."""
    schema, source = read_training({"x": values}, needs(x=role), **options)
    return schema, source.rows


def floats(values, role=Role.LINEAR):
    return train(values, role)[1].numbers["x"].tolist()


def labels(rows, name="x"):
    return [rows.levels[name][code] for code in rows.codes[name]]


def again(schema, values):
    return read_new({"x": values}, schema, numbers=schema.numbers, factors=schema.factors).rows


def days(*texts):
    """Days since 1970, by pandas' own arithmetic."""
    epoch = pd.Timestamp(0, tz="UTC")
    return [(pd.to_datetime(text, utc=True) - epoch) / pd.Timedelta(days=1) for text in texts]
