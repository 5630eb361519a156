# Build from the project's root:  docker build -f docker/Dockerfile -t fem-ecology .
FROM python:3.12.11-slim-bookworm

ENV FEM_ECOLOGY_ENVS=/opt/environments
WORKDIR /opt/fem-ecology
COPY run environment.yml LICENSE ./
COPY docker/install.sh docker/
COPY fem_ecology fem_ecology
COPY demos demos
COPY meshes meshes
RUN docker/install.sh \
    && useradd --create-home --uid 1000 ecologist \
    && install -d -o ecologist -g ecologist /data

USER 1000:1000
WORKDIR /data
ENTRYPOINT ["/opt/fem-ecology/run"]
CMD ["python", "/opt/fem-ecology/demos/patchy_spread.py"]
