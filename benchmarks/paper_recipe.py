"""Ten minutes of the paper's own recipe on the real drifters: far too few for it to converge."""

from benchmarks.harness import gdp

if __name__ == "__main__":
    training, validation = gdp()
    model = training.drift.fit(recipe="paper", max_time="10min", progress=False)
    print(model, model.history.to_dataframe(), sep="\n")
    for name, ds in (("training", training), ("validation", validation)):
        print(name, ds.drift.compare({"paper": model}).score.to_pandas().round(3), sep="\n")
