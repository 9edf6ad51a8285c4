# From the root of the checkout:
#   docker build -f deploy/container/Dockerfile -t streamsketch:0.1.0 .

FROM python:3.11-slim-bookworm AS base
# Numba keys its cache by processor. Kernels built for the architecture's baseline load on any
# machine that runs the image; kernels built for the build machine would be compiled again.
ENV NUMBA_CPU_NAME=generic \
    PATH=/opt/streamsketch/bin:$PATH \
    PYTHONUNBUFFERED=1

FROM base AS build
COPY . /source
RUN python -m venv /opt/streamsketch \
    && pip install --no-cache-dir "/source[protobuf]"
# The kernels land beside their modules, where they are found on a read-only file system too.
RUN python /source/deploy/container/compile_kernels.py

FROM base
COPY --from=build /opt/streamsketch /opt/streamsketch
# With no home, the user has no writable cache that would be preferred to the compiled kernels.
RUN useradd --uid 10001 --user-group --no-create-home --home-dir /nonexistent streamsketch \
    && install -d -o streamsketch -g streamsketch /data
USER 10001:10001
WORKDIR /data
EXPOSE 8080 9464
ENTRYPOINT ["streamsketch"]
CMD ["--help"]
