from django.urls import path

from apps.runs import views

urlpatterns = [
    path("runs/", views.run_list, name="runs"),
    path("runs/new/", views.new_run, name="new-run"),
    path("runs/<int:run_id>/status/", views.run_status, name="run-status"),
    path("runs/<int:run_id>/cancel/", views.cancel_run, name="cancel-run"),
    path("runs/<int:run_id>/repeat/", views.repeat_run, name="repeat-run"),
    path("methods/", views.method_list, name="methods"),
]
