from celery import Celery

app = Celery("cprweb", broker="memory://")
