FROM python:3.12-slim
COPY . /source
# The wheel brings compiled kernels, so that no container waits for them.
RUN pip install --no-cache-dir --constraint /source/constraints.txt /source \
    && python /source/scripts/build-wheel \
    && pip install --no-cache-dir --no-deps --force-reinstall /source/dist/*.whl \
    && rm -r /source \
    && useradd --create-home --uid 1000 dalab \
    && install -d -o dalab /home/dalab/kernels
USER dalab
WORKDIR /home/dalab
ENV DALAB_CACHE_DIR=/home/dalab/kernels PYTHONUNBUFFERED=1
EXPOSE 8000
CMD ["dalab", "serve", "--host", "0.0.0.0"]
